"""Receives from `dueslag sandbox` with pika, and prints each message's SHA-256.

Usage: receive.py DIR HOST PORT QUEUE get|consume COUNT
"""
import hashlib
import ssl
import sys
from pathlib import Path

import pika

folder, host, port, queue, mode, count = Path(sys.argv[1]), *sys.argv[2:]


class Token(pika.credentials.ExternalCredentials):
    """SASL EXTERNAL, with the token as its response."""

    def response_for(self, start):
        return "EXTERNAL", (folder / "token.xml").read_bytes()


tls = ssl.create_default_context(cafile=folder / "ca.pem")
tls.load_cert_chain(folder / "client.pem", folder / "client.key")
parameters = pika.ConnectionParameters(host, int(port), "BF", Token(), ssl_options=pika.SSLOptions(tls, host),
                                       socket_timeout=120, stack_timeout=120)

with pika.BlockingConnection(parameters) as connection:
    channel = connection.channel()
    channel.basic_qos(prefetch_count=1)
    deliveries = channel.consume(queue) if mode == "consume" else iter(lambda: channel.basic_get(queue), None)
    for _ in range(int(count)):
        method, _, body = next(deliveries)
        print(hashlib.sha256(body).hexdigest())
        channel.basic_ack(method.delivery_tag)
