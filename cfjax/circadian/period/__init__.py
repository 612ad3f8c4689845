"""The intrinsic period, from light and sleep."""
