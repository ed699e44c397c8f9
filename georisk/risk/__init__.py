"""Individual and societal risk, and the criteria that they are judged by."""

__all__: list[str] = []
