"""`precede listen`: what a rig publishes, and how a plan could read it."""

from contextlib import suppress
from time import monotonic
from typing import Annotated

import typer

from monitor.cli.options import AsJson, Broker, Config, Prefix, load_settings
from monitor.cli.output import complain, print_json, say
from monitor.common import loops
from monitor.common.addresses import BrokerUrl
from monitor.common.errors import BrokerError, UserError
from monitor.fold.wording import plural
from monitor.mqtt.connecting import SHARED_CLIENT_ID, has_login, keeps_ids_apart
from monitor.mqtt.overhearing import Ear
from monitor.mqtt.topics import Topics
from monitor.present.overheard import TOPICS_SHOWN, Listening, described
from monitor.present.topic_words import some_of

_MAX_SECONDS = 86_400


def listen(
    topic: Annotated[
        str,
        typer.Argument(
            metavar="TOPIC", help="In quotes. + is any one part, and # all the rest: 'cycler/#'."
        ),
    ],
    seconds: Annotated[
        float, typer.Option(metavar="N", help="How long to listen. Ctrl-C ends it sooner.")
    ] = 10,
    broker: Broker = None,
    prefix: Prefix = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Show what a rig publishes, and propose the lines that a plan needs to read it."""
    settings = load_settings(config, broker=broker, prefix=prefix)
    topics, url = Topics(settings.prefix), settings.rig_broker
    ear = Ear(topic, topics)
    if not 0 < seconds <= _MAX_SECONDS:
        raise UserError(f"--seconds must be above 0, and at most {_MAX_SECONDS:,}")
    if not as_json:
        complain(f"Listening to {topic} at {url.address} for {seconds:g} s")
    began = monotonic()
    try:
        with suppress(KeyboardInterrupt):
            loops.run(_listen(ear, url, seconds, is_embedded=not settings.broker))
    except BrokerError as error:
        raise UserError(
            f"the broker at {url.address} cannot be listened to: {error}. Check that it or "
            "`precede serve` is running there, or give another address or login with --broker"
        ) from None
    listened = min(seconds, round(monotonic() - began, 1))
    heard = described(ear.overheard, topic, listened, topics.is_reserved)
    if as_json:
        print_json(heard)
    else:
        _print(heard)


async def _listen(ear: Ear, broker: BrokerUrl, seconds: float, is_embedded: bool) -> None:
    if not is_embedded and has_login(broker) and not await keeps_ids_apart(broker):
        raise UserError(f"this login is in use, and {SHARED_CLIENT_ID}: give --broker another")
    # The embedded broker would log a warning about a client that asks for MQTT 5.
    await ear.listen_outside(broker, seconds, tries_version_5=False)


def _print(heard: Listening) -> None:
    for topic in heard["topics"][:TOPICS_SHOWN]:
        old = ", kept by the broker from before" if topic["retained"] == topic["messages"] else ""
        say(f"{topic['topic']}  ({plural(topic['messages'], 'message')}{old})")
        for payload in topic["payloads"]:
            say(f"  {payload}")
    if others := [topic["topic"] for topic in heard["topics"][TOPICS_SHOWN:]]:
        say(f"Also heard: {some_of(others)}")
    say()
    if heard["block"]:
        say(f"Add this to your plan:\n\n{heard['block']}")
    for note in heard["notes"]:
        say(note)
