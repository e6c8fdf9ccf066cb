from sqlalchemy import Column, Double, String, Table

from app.store.tables import metadata

cells = Table(
    "cells",
    metadata,
    Column("id", String(64), primary_key=True),  # MCC-MNC-AREA-CELL, or an access point's MAC address
    Column("latitude_deg", Double, nullable=False),
    Column("longitude_deg", Double, nullable=False),
    Column("range_m", Double, nullable=False),
)
