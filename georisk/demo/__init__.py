"""A fictional study, made by code, to try georisk on."""

from georisk.demo.study import write_demo as write_demo

__all__: list[str] = []
