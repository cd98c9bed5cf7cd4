"""What a run can be exported as."""

from typing import NamedTuple

from edge.mission.schema import Mission


class Offer(NamedTuple):
    """One export that a run offers: its label, file name and flags."""

    label: str
    file_name: str
    layer: str | None = None
    robot: str | None = None

    @property
    def flags(self) -> list[str]:
        """Of `fieldfleet export`."""
        return [
            *(("--layer", self.layer) if self.layer else ()),
            *(("--name", self.robot) if self.robot else ()),
        ]


def offers(mission: Mission) -> list[Offer]:
    return [
        Offer("Report (HTML)", "report.html"),
        Offer("Map (GeoTIFF)", "map.tif"),
        Offer("Map (NetCDF)", "map.nc"),
        Offer("Map (GeoJSON)", "map.geojson"),
        Offer("Map (CSV)", "map.csv"),
        Offer("Map (PNG)", "map.png"),
        Offer("Contours (GeoJSON)", "contour.geojson", "contour"),
        Offer("Samples (CSV)", "samples.csv", "samples"),
        Offer("Samples (GeoJSON)", "samples.geojson", "samples"),
        Offer("Routes (GeoJSON)", "routes.geojson", "routes"),
        Offer("Events (CSV)", "events.csv", "events"),
        *(
            Offer(f"Route of {name} (QGroundControl)", f"{name}.plan", "routes", name)
            for name in (mission.names if mission.area.origin else ())
        ),
    ]
