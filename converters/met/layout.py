"""The variables of the three MET types (Sentinel-5P Level 2 IODD, appendix B.2)."""

from dataclasses import dataclass

from auxstage.converters.forecasts import spec

MISSION, STEP_SECONDS = spec.MISSION, spec.STEP_SECONDS
SURFACE, TEMPERATURE, HUMIDITY = spec.SURFACE, spec.TEMPERATURE, spec.HUMIDITY

FILL_VALUE = 9.969209968386869e36
"""netCDF's default for float."""


@dataclass(frozen=True)
class MetVariable:
    """A variable of the MET layouts: the product type that holds it, and how it is described there."""

    type: str
    long_name: str
    ecmwf_param: str | None
    units: str
    standard_name: str

    @property
    def attributes(self) -> dict[str, str]:
        """Return the variable's NetCDF attributes, in the order in which they are written."""
        attributes = {"long_name": self.long_name}
        if self.ecmwf_param:
            attributes["ECMWF_param"] = self.ecmwf_param
        return attributes | {
            "units": self.units,
            "standard_name": self.standard_name,
            "grid_type": "gaussian reduced",
            "coordinates": "longitudes latitudes",
        }


VARIABLES = {
    "v10": MetVariable(SURFACE, "10 metre V wind component", "128.166", "m s-1", "northward_wind"),
    "ci": MetVariable(SURFACE, "Sea-ice cover", "128.31", "1", "sea_ice_area_fraction"),
    "asn": MetVariable(SURFACE, "Snow albedo", "128.32", "1", "surface_albedo_assuming_deep_snow"),
    "hcc": MetVariable(SURFACE, "High cloud cover", "128.188", "1", "high_type_cloud_area_fraction"),
    "sp": MetVariable(SURFACE, "Surface pressure", "128.134", "Pa", "surface_air_pressure"),
    "tco3": MetVariable(
        SURFACE, "Total column ozone", "128.206", "kg m-2", "atmosphere_mass_content_of_ozone"
    ),
    "fal": MetVariable(SURFACE, "Forecast albedo", "128.243", "1", "surface_albedo"),
    "sd": MetVariable(SURFACE, "Snow depth", "128.141", "m", "lwe_thickness_of_surface_snow_amount"),
    "u10": MetVariable(SURFACE, "10 metre U wind component", "128.165", "m s-1", "eastward_wind"),
    "rsn": MetVariable(SURFACE, "Snow density", "128.33", "kg m-3", "surface_snow_density"),
    "z": MetVariable(SURFACE, "Surface elevation", "128.129", "m", "surface_altitude"),
    "t": MetVariable(TEMPERATURE, "Temperature", None, "K", "air_temperature"),
    "q": MetVariable(HUMIDITY, "Specific humidity", None, "kg kg-1", "specific_humidity"),
}

REQUIRED_SURFACE_FIELDS = ("sp", "tco3", "ci", "sd", "u10", "v10")

LATITUDE = {"units": "degrees_north", "standard_name": "latitude"}
LONGITUDE = {"units": "degrees_east", "standard_name": "longitude"}
LEVEL = {
    "long_name": "hybrid level at layer midpoints",
    "standard_name": "atmosphere_hybrid_sigma_pressure_coordinate",
    "units": "level",
    "formula": "hyam hybm (mlev=hyam+hybm*ps)",
    "formula_terms": "ap: hyam b: hybm ps: aps",
    "comment": "Note: these are the original levels in the ECMWF model",
}
INSTITUTION = "European Centre for Medium-Range Weather Forecasts"
