"""The sessions with brokers that the settings ask for."""

import logging
import ssl
from dataclasses import replace
from urllib.parse import unquote, urlsplit

from app.core.addresses import is_loopback
from app.core.settings import Settings
from app.fixes.context import FixContext
from app.mqtt import topics
from app.mqtt.answers import Answers
from app.mqtt.connection import BrokerSession, Subscription, port_of
from app.mqtt.intake import SERVERS, MessageReader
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
    """A LoRaWAN server has a session of its own, since its broker may allow no other topic.

    Addresses with the same broker and login share one, because a broker may allow a login only one
    connection.
    """
    settings = runtime.settings
    reader = MessageReader(runtime)
    wanted = []
    if settings.mqtt_url:
        wanted.append(
            Subscription(
                name="MILLIFIX_MQTT_URL",
                url=settings.mqtt_url.get_secret_value(),
                client_id=settings.mqtt_client_id,
                topics=(topics.SNAPSHOTS,),
                incoming=reader,
                outgoing=Answers(runtime.database, settings),
            )
        )
    for network, server in SERVERS.items():
        if url := getattr(settings, f"mqtt_{network}_url"):
            wanted.append(
                Subscription(
                    name=f"MILLIFIX_MQTT_{network.upper()}_URL",
                    url=url.get_secret_value(),
                    client_id=f"{settings.mqtt_client_id}-{network}",
                    topics=(server.topic,),
                    incoming=reader,
                )
            )
    by_login: dict[object, Subscription] = {}
    for each in wanted:
        parts = urlsplit(each.url)
        login = (parts.hostname, unquote(parts.username), port_of(each.url)) if parts.username else each.name
        first = by_login.get(login)
        by_login[login] = replace(first, topics=first.topics + each.topics) if first else each
    return list(by_login.values())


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
