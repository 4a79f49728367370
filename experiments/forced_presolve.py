"""For testing presolve on problems that are too small for it to pay."""

from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch


def forced() -> AbstractContextManager[Any]:
    """Within the block, presolve always searches, and keeps whatever it finds."""
    return patch.multiple("conicsp.transforms.presolve.transform", may_pay=lambda *_: True, _LEAST_SHARE=0.0)
