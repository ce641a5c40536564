"""Make `import auxstage` load the full package if that is installed, and otherwise the client's part of it.

The client keeps its modules in the folder `auxstage_client`, so that removing or upgrading one distribution
takes no module from the other. Python prefers a folder `auxstage` beside this file, and then never runs it.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path


def _full_package() -> ModuleSpec | None:
    """Find a full package that this file hides: an editable one, or one further along the path."""
    specs = [PathFinder.find_spec("auxstage", [folder]) for folder in sys.path]
    specs += [finder.find_spec("auxstage", None) for finder in sys.meta_path if hasattr(finder, "find_spec")]
    # A folder of that name without `__init__.py`, such as a checkout, has no origin.
    return next((spec for spec in specs if spec and spec.origin and spec.submodule_search_locations), None)


def _load() -> None:
    own = Path(__file__).with_name("auxstage_client") / "__init__.py"
    spec = _full_package() or spec_from_file_location("auxstage", own)
    assert spec
    assert spec.loader
    # The import system returns whatever it finds here afterwards.
    sys.modules["auxstage"] = package = module_from_spec(spec)
    spec.loader.exec_module(package)


_load()

if __name__ == "__main__":
    from auxstage.cli.main import main

    main()
