"""Whose code a module is. A name alone does not tell, since a user may give a file any name."""

import sys
import sysconfig
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

OUR_PACKAGES = ("spectrum_env", "spectrum_baselines", "spectrum_agents", "spectrum_lab")
INSTALL_FOLDERS = ("site-packages", "dist-packages")


def package_of(module_name: str | None) -> str:
    package, _, _ = (module_name or "").partition(".")
    return package


def is_in_package(module_name: str | None, packages: tuple[str, ...]) -> bool:
    """Whether it belongs to one of these packages, and not to a lone file of the same name."""
    package = package_of(module_name)
    return package in packages and hasattr(sys.modules.get(package), "__path__")


def is_ours(module_name: str | None) -> bool:
    return is_in_package(module_name, OUR_PACKAGES)


def is_standard(module_name: str | None) -> bool:
    """Whether it is in Python's own library, and not a user's file such as code.py."""
    package = package_of(module_name)
    if package not in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(package), "__file__", None)
    return file is None or _is_in_standard_folder(file)


def is_installed(module_name: str | None) -> bool:
    """Whether it is ours, a library's or Python's own, and so not the user's work in progress."""
    package = package_of(module_name)
    if package in OUR_PACKAGES or is_standard(package):
        return True
    # A namespace package has no file, though its modules do.
    folders = Path(file_of(package) or file_of(module_name or "") or "").parts
    return any(name in folders for name in INSTALL_FOLDERS)


def file_of(module_name: str) -> str | None:
    """Where a module lies, whether or not it has been imported."""
    if module_name in sys.modules:
        return getattr(sys.modules[module_name], "__file__", None)
    with suppress(ImportError, ValueError):  # not a module, or not here
        return getattr(find_spec(module_name), "origin", None)
    return None


@cache
def _is_in_standard_folder(file: str) -> bool:
    path = Path(file).resolve()
    library = Path(sysconfig.get_path("stdlib")).resolve()
    windows_extensions = library.parent / "DLLs"
    is_inside = path.is_relative_to(library) or path.is_relative_to(windows_extensions)
    return is_inside and not any(name in path.parts for name in INSTALL_FOLDERS)
