"""Accuracy and speed. docs/validation.md and docs/performance.md hold the figures."""
