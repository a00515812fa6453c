"""Multi-sensor adaptive birth and labelled trackers for Stone Soup.

The names in ``__init__.pyi`` are the whole public interface. Each is loaded on first use, so that
neither ``msab --help`` nor Stone Soup's ``YAML()`` waits for the rest.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
