"""`precede serve` and `precede demo`.

The slow imports are inside the functions, so that help and errors of usage come quickly.
"""

import gc
import sys
from typing import Annotated

import typer

from monitor.cli.options import (
    AsJson,
    Config,
    Db,
    Http,
    KeyFile,
    Listen,
    Notify,
    Prefix,
    load_settings,
)


def _tune_interpreter() -> None:
    # With many experiments in the cache, a full garbage collection is slow and frees little. So
    # what has been loaded is left out of collections, and they are made rare. The threshold is
    # above what a batch of readings holds until its commit, as collecting would free none of that.
    gc.freeze()
    gc.set_threshold(150_000, 3, 50)
    # By default, the event loop would wait up to 5 ms for its turn while the writer's thread works.
    sys.setswitchinterval(0.001)


def serve(
    db: Db = None,
    http: Http = None,
    listen: Listen = None,
    broker: Annotated[
        str | None, typer.Option(metavar="mqtt://HOST:PORT", help="Use this broker instead.")
    ] = None,
    prefix: Prefix = None,
    client_id: Annotated[
        str | None, typer.Option(help="The name at --broker.", show_default="from the database")
    ] = None,
    silent_after: Annotated[
        str | None,
        typer.Option(
            metavar="SECONDS", help="Alert on a silent rig. 0 is never.", show_default="3600"
        ),
    ] = None,
    notify: Notify = None,
    host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A name that browsers reach it by.")
    ] = None,
    share: Annotated[
        str | None, typer.Option(metavar="K/N", help="Serve one of N shares of the experiments.")
    ] = None,
    key: KeyFile = None,
    tls_cert: Annotated[
        str | None, typer.Option(metavar="FILE", help="TLS for the pages and the embedded broker.")
    ] = None,
    tls_key: Annotated[str | None, typer.Option(metavar="FILE", help="Its private key.")] = None,
    tls_client_ca: Annotated[
        str | None, typer.Option(metavar="FILE", help="The authority of rigs' certificates.")
    ] = None,
    log_level: Annotated[
        str | None, typer.Option(help="debug, info, warning or error.", show_default="info")
    ] = None,
    log_format: Annotated[
        str | None, typer.Option(help="auto, text or json.", show_default="auto")
    ] = None,
    config: Config = None,
) -> None:
    """Run the daemon: take events over MQTT, store them, and publish decisions."""
    from monitor import daemon
    from monitor.common import loops
    from monitor.runtime import logs

    settings = load_settings(
        config,
        db=db,
        http=http,
        listen=listen,
        broker=broker,
        prefix=prefix,
        client_id=client_id,
        silent_after=silent_after,
        notify=notify,
        hosts=host,
        share=share,
        key=key,
        tls_cert=tls_cert,
        tls_key=tls_key,
        tls_client_ca=tls_client_ca,
        log_level=log_level,
        log_format=log_format,
    )
    logs.configure(settings.log_level, settings.log_format)
    _tune_interpreter()
    loops.run(daemon.serve(settings), uses_aiomqtt=settings.broker is not None)


def demo(
    exit_: Annotated[bool, typer.Option("--exit", help="End when the story is told.")] = False,
    db: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Keep its data here.", show_default="a temporary file"),
    ] = None,
    http: Http = None,
    listen: Listen = None,
    as_json: AsJson = False,
) -> None:
    """Run a daemon and simulated rigs, from the first failure to a verified stop."""
    from monitor.cli.demo import run_demo
    from monitor.common import loops
    from monitor.runtime import logs

    logs.configure("warning", "auto")
    loops.run(run_demo(db, http, listen, keep_serving=not exit_, as_json=as_json))
