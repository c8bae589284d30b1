"""What the daemon is compared with, each in a process of its own.

python -m benchmarks.baselines count PORT NUMBER
python -m benchmarks.baselines echo PORT FILE
"""

import asyncio
import socket
import sqlite3
import sys

import aiomqtt


async def count(client, number):
    """Does nothing but say when each so many messages have come."""
    seen, number = 0, int(number)
    async for _ in client.messages:
        seen += 1
        if seen == number:
            await client.publish("done", "1", qos=1)
            return


async def echo(client, path):
    """One durable commit, and an answer."""
    db = sqlite3.connect(path)
    db.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE events (payload)"
    )
    async for message in client.messages:
        with db:
            db.execute("INSERT INTO events VALUES (?)", [message.payload])
        await client.publish("echoed", message.payload, qos=1, retain=True)


async def main(job, port, argument):
    prompt = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", int(port), socket_options=prompt) as client:
        for topic in ["echo"] if job == "echo" else ["precede/+/events/#", "lab/#"]:
            await client.subscribe(topic, qos=1)
        print("ready", flush=True)
        await {"count": count, "echo": echo}[job](client, argument)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
