"""Devices, stored programs, and all that rests on the internals of JAX or XLA."""
