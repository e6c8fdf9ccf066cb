"""The sessions with brokers that the settings ask for."""

import logging
import ssl
from functools import partial
from urllib.parse import urlsplit

from app.core.addresses import is_loopback
from app.core.settings import Settings
from app.fixes.context import FixContext
from app.mqtt import intake, topics
from app.mqtt.answers import Answers
from app.mqtt.connection import BrokerSession, Subscription
from app.uplinks.envelopes import read_chirpstack, read_ttn
from millifix import InputError

log = logging.getLogger(__name__)


def broker_sessions(runtime: FixContext) -> list[BrokerSession]:
    sessions = []
    for subscription in _subscriptions(runtime):
        if runtime.settings.offline and not is_loopback(urlsplit(subscription.url).hostname or ""):
            log.warning(
                "%s is not used, since it is not on loopback and the service is offline.", subscription.name
            )
        else:
            sessions.append(BrokerSession(subscription, runtime.database, _tls(runtime.settings)))
    return sessions


def _subscriptions(runtime: FixContext) -> list[Subscription]:
    """A LoRaWAN server has a session of its own, since its broker may allow no other topic."""
    settings = runtime.settings
    wanted = [
        Subscription(
            name=f"MILLIFIX_MQTT_{network.upper()}_URL",
            url=url.get_secret_value(),
            client_id=f"{settings.mqtt_client_id}-{network}",
            topic=topic,
            receive=partial(intake.receive_envelope, runtime, read),
        )
        for network, url, topic, read in (
            ("ttn", settings.mqtt_ttn_url, "v3/+/devices/+/up", read_ttn),
            ("chirpstack", settings.mqtt_chirpstack_url, "application/+/device/+/event/up", read_chirpstack),
        )
        if url
    ]
    if settings.mqtt_url:
        wanted.append(
            Subscription(
                name="MILLIFIX_MQTT_URL",
                url=settings.mqtt_url.get_secret_value(),
                client_id=settings.mqtt_client_id,
                topic=topics.SNAPSHOTS,
                receive=partial(intake.receive_snapshot, runtime),
                outgoing=Answers(runtime.database, settings),
            )
        )
    return wanted


def _tls(settings: Settings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context()
        if settings.mqtt_ca_file:
            context.load_verify_locations(settings.mqtt_ca_file)
    except OSError as error:
        raise InputError(
            f"MILLIFIX_MQTT_CA_FILE cannot be read ({error.strerror}). Name a file of PEM certificates."
        ) from None
    return context
