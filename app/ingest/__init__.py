"""From a delivery to its products: inbox, jobs, conversion and forecast assembly."""
