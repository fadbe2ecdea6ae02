"""Digital precoders for given beams. Every module here is imported, so that its precoder enters the catalog."""

from importlib import import_module
from pkgutil import iter_modules

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
