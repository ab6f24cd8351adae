"""The CSDMS Basic Model Interface, version 2, on a `Stepper`."""

from contextlib import suppress as _suppress

from remedcore._api.bmi import Bmi

__all__ = ["Bmi"]

with _suppress(ImportError):
    import bmipy as _bmipy

    _bmipy.Bmi.register(Bmi)
