"""A peer: `with_cfgrib.py OUT FILE` converts one GRIB file with cfgrib and xarray."""

import sys
from pathlib import Path

import xarray


def main(out: Path, path: str) -> None:
    dataset = xarray.open_dataset(path, engine="cfgrib", backend_kwargs={"indexpath": ""})
    encoding = {name: {"zlib": True, "complevel": 3, "shuffle": True} for name in dataset.data_vars}
    dataset.to_netcdf(out / "profiles.nc", encoding=encoding)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
