"""Open one of our files with xarray, which is an optional extra."""

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray

_COORDINATES = ("latitudes", "longitudes", "n_longitude", "n_longitude_sum", "hyai", "hybi", "hyam", "hybm")


def open_dataset(path: str | os.PathLike[str], **keywords: Any) -> "xarray.Dataset":
    """Open a MET file, or any other that we write, as a lazy `xarray.Dataset` with its coordinates.

    `hyam` and `hybm` are along `lev`, so `hyam + hybm * sp` is the pressure. `keywords` go to xarray.
    """
    try:
        import xarray
    except ImportError as error:
        raise ImportError(
            "open_dataset needs the extra `xarray`. Run pip install '.[xarray]' in auxstage's source folder,"
            " or pip install xarray."
        ) from error

    opened = xarray.open_dataset(path, **{"engine": "netcdf4", **keywords})
    dataset = opened.set_coords([name for name in map(str, opened.data_vars) if name.endswith(_COORDINATES)])
    if "nhym" in dataset.dims:
        dataset = dataset.assign_coords(
            {name: ("lev", dataset[name].data, dataset[name].attrs) for name in ("hyam", "hybm")}
        )
    dataset.set_close(opened.close)
    return dataset
