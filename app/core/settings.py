"""Every setting of the service. Each is also a MILLIFIX_* variable."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.core.addresses import NtripAddress
from app.core.base_maps import TERRAIN, BaseMap
from app.core.cores import usable_cores

MIB = 1 << 20
LONGEST_SILENCE_S = 10 * 365 * 86_400
CODES_URL = (
    "https://raw.githubusercontent.com/tomojitakasu/PocketSDR/"
    "b6af31fbcd3ffeabfcc167eb22c32ca357a503a0/python/sdr_code_gal.py"
)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="MILLIFIX_", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )

    host: str = Field("127.0.0.1", min_length=1, description="The address to listen on.")
    port: int = Field(8000, ge=1, le=65535, description="The port to listen on.")
    data_dir: Path = Field(
        Path("millifix-data"), description="The service's data folder, which holds its SQLite database."
    )
    workers: int = Field(
        default_factory=lambda: min(usable_cores(), 4),
        ge=1,
        le=256,
        description="Worker processes; by default one a core, up to 4.",
    )
    backend: Literal["auto", "cpu", "cuda"] = Field(
        "auto",
        description="Where to search for satellites: cpu, cuda (an NVIDIA GPU), or auto (the default), "
        "which uses whichever is faster.",
    )
    offline: bool = Field(
        False, description="Download nothing, and send no webhooks or MQTT messages to other computers."
    )
    demo: bool = Field(
        False, description="Use the demo's separate database, which is for trying Millifix on simulated data."
    )
    terrain_dir: Path | None = Field(
        None, description="A folder of SRTM .hgt tiles, for devices on the ground."
    )
    demo_fleet: bool = True
    admin_key: SecretStr | None = None
    database_url: SecretStr | None = None
    broker_url: SecretStr | None = None
    jobs_in_flight: int = Field(16, ge=1, le=1024)  # from one API replica to the broker
    max_batch_bytes: int = Field(1024 * MIB, gt=0)
    max_connections: int = Field(2000, gt=0)
    max_buffered_bytes: int = Field(256 * MIB, gt=0)  # of large bodies in memory at once
    max_queue_depth: int = Field(1000, gt=0)  # live snapshots not yet answered
    max_backlog: int = Field(2_000_000, gt=0)  # snapshots of batches not yet answered
    requests_per_minute: int = Field(600, ge=0)  # for each device or viewer key; 0 is no limit
    admin_requests_per_minute: int = Field(0, ge=0)
    sample_retention_days: float | None = Field(None, ge=0)
    fix_retention_days: float | None = Field(None, gt=0)
    frame_wait_s: float = Field(600.0, ge=0.1, le=7 * 86_400)  # after a payload's latest frame, for the rest
    webhooks_allow_private: bool = False
    cors_origins: str = ""
    # Judgements, and 0 turns each off. A rechargeable lithium cell is nearly empty at 3.3 V.
    silent_after_s: float = Field(86_400.0, ge=0, le=LONGEST_SILENCE_S)
    failing_after: int = Field(10, ge=0, le=1000)
    low_battery_v: float = Field(3.3, ge=0)
    tiles_url: str = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"  # empty, or offline: the outline
    tiles_attribution: str = "© OpenStreetMap contributors"
    base_maps: list[BaseMap] = [TERRAIN]  # offered beside those tiles
    open: bool = Field(False, description="Open the dashboard in a browser, signed in by a one-time link.")
    log_format: Literal["text", "json"] = "text"
    max_capture_bytes: int = Field(64 * MIB, gt=0)
    max_file_bytes: int = Field(64 * MIB, gt=0)
    search_effort: float = Field(1.0, gt=0, le=100)
    job_timeout_s: float = Field(300.0, gt=0, le=86_400)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    mqtt_url: SecretStr | None = None
    mqtt_ttn_url: SecretStr | None = None
    mqtt_chirpstack_url: SecretStr | None = None
    mqtt_ca_file: Path | None = None
    mqtt_client_id: str = Field("millifix", pattern=r"^[!-~]{1,100}$")
    mqtt_home_assistant: bool = False

    supl_port: int | None = Field(None, ge=1, le=65535)
    supl_certificate: Path | None = None
    supl_key: Path | None = None
    supl_legacy_tls: bool = False
    supl_max_connections: int = Field(200, ge=1, le=10_000)

    # An empty URL turns its source off.
    bkg_url: str = "https://igs.bkg.bund.de/root_ftp/IGS/BRDC/"
    cddis_url: str = "https://cddis.nasa.gov/archive/gnss/"
    navcen_url: str = "https://navcen.uscg.gov/sites/default/files/gps/"
    codes_url: str = CODES_URL
    earthdata_url: str = "https://urs.earthdata.nasa.gov/"
    earthdata_username: str | None = None
    earthdata_password: SecretStr | None = None
    ntrip_url: SecretStr | None = None
    predict_orbits: bool = True
    feed_poll_s: float = Field(900.0, ge=1, le=86_400)
    backfill_days_per_key: int = Field(100, ge=0)

    @field_validator("bkg_url", "cddis_url", "navcen_url", "codes_url", "earthdata_url")
    @classmethod
    def _web_address(cls, value: str) -> str:
        url = value.strip()
        parts = urlsplit(url)
        if url and (parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0):
            raise ValueError("give an http:// or https:// address, or an empty value to turn the source off")
        if parts.username is not None:  # addresses are logged, and stored as the origin of records
            raise ValueError("leave the user name and password out of the address")
        return url

    @field_validator("ntrip_url")
    @classmethod
    def _caster_address(cls, value: SecretStr | None) -> SecretStr | None:
        if value:
            NtripAddress.parse(value.get_secret_value())
        return value

    @field_validator("cors_origins")
    @classmethod
    def _origins(cls, value: str) -> str:
        """Spell each as a browser does, with spaces between."""
        origins = [each.rstrip("/") for each in value.lower().replace(",", " ").split()]
        if not all(re.fullmatch(r"\*|https?://[\w.:\[\]-]+", origin, re.ASCII) for origin in origins):
            raise ValueError("give origins such as https://maps.example.org, with commas between, or *")
        return " ".join(each.removesuffix(":443" if each.startswith("https") else ":80") for each in origins)

    @field_validator("mqtt_url", "mqtt_ttn_url", "mqtt_chirpstack_url")
    @classmethod
    def _mqtt_address(cls, value: SecretStr | None) -> SecretStr | None:
        if value is None:
            return None
        with suppress(ValueError):  # its text may quote the password
            parts = urlsplit(value.get_secret_value())
            has_more = parts.path.strip("/") or parts.query or parts.fragment
            if parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.port != 0 and not has_more:
                return value
        raise ValueError(
            "give an address such as mqtt://HOST:1883 or mqtts://USER:PASSWORD@HOST:8883, "
            "with the password percent-encoded"
        )

    @field_validator("earthdata_password", mode="before")
    @classmethod
    def _empty_is_unset(cls, value: object) -> object:
        return value or None

    @field_validator(
        "admin_key",
        "database_url",
        "broker_url",
        "sample_retention_days",
        "fix_retention_days",
        "earthdata_username",
        "ntrip_url",
        "mqtt_url",
        "mqtt_ttn_url",
        "mqtt_chirpstack_url",
        "mqtt_ca_file",
        "terrain_dir",
        "supl_port",
        "supl_certificate",
        "supl_key",
        mode="before",
    )
    @classmethod
    def _blank_is_unset(cls, value: object) -> object:
        return (value.strip() or None) if isinstance(value, str) else value

    @field_validator("log_level", "backend", mode="before")
    @classmethod
    def _any_case(cls, value: str) -> str:
        return value.lower()

    @property
    def ntrip_address(self) -> NtripAddress | None:
        """The stream to listen to. Offline, only one on this machine is."""
        address = NtripAddress.parse(self.ntrip_url.get_secret_value()) if self.ntrip_url else None
        return address if address and (address.is_loopback or not self.offline) else None

    @property
    def store_dir(self) -> Path:
        """The demo has its own folder, so that nothing simulated enters a real history."""
        return self.data_dir / "demo" if self.demo else self.data_dir
