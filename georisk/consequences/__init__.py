"""What a flood does to the people and the property in it."""

from georisk.consequences.mortality import jonkman_mortality, katrina_mortality

__all__ = ["jonkman_mortality", "katrina_mortality"]
