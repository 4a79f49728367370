"""Problems and results in files: MPS, SMPS and `.npz`."""

from conicsp.formats.reading import read_mps, read_smps

__all__ = ["read_mps", "read_smps"]
