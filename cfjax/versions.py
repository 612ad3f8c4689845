"""The versions of the packages that a result depends on."""

from importlib.metadata import version

_PACKAGES = ("cfjax", "jax", "jaxlib", "equinox", "diffrax", "blackjax", "numpy", "polars")


def versions() -> dict[str, str]:
    return {package: version(package) for package in _PACKAGES}
