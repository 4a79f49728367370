"""The L-shaped method: Benders decomposition of a two-stage LP (Cornuéjols and Tütüncü, section 16.4)."""

from conicsp.methods.lshaped.run import solve_lshaped

__all__ = ["solve_lshaped"]
