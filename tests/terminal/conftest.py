from c.conftest import folders

__all__ = ["folders"]
