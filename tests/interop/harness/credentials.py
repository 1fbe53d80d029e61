"""A signed zone and a TLS certificate for an upstream, made anew for each test."""

import base64
import warnings
from datetime import UTC, datetime, timedelta
from pathlib import Path

import dns.zone
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from .network import Host

with warnings.catch_warnings():
    # It loads DSA, which cryptography has deprecated and we do not use.
    warnings.simplefilter("ignore")
    import dns.dnssec


def sign_zone(host: Host, origin: str, text: str) -> tuple[Path, Path]:
    """Returns the zone file, and a trust anchor for delv."""
    zone = dns.zone.from_text(text, origin, relativize=False)
    key = ec.generate_private_key(ec.SECP256R1())
    public = dns.dnssec.make_dnskey(key.public_key(), "ECDSAP256SHA256", flags=257)
    dns.dnssec.sign_zone(zone, keys=[(key, public)], inception=datetime.now(UTC) - timedelta(hours=1), lifetime=86400)
    anchor = f'trust-anchors {{ {origin} static-key 257 3 13 "{base64.b64encode(public.key).decode()}"; }};\n'
    return host.write("signed.zone", zone.to_text(relativize=False)), host.write("anchor.conf", anchor)


def make_certificate(host: Host, server_name: str) -> tuple[Path, Path]:
    """Returns the files of a self-signed certificate and of its key."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject, now, day = x509.Name.from_rfc4514_string(f"CN={server_name}"), datetime.now(UTC), timedelta(days=1)
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number(), now - day, now + day)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName(server_name)]), critical=False)
    pem = serialization.Encoding.PEM
    certificate = builder.sign(key, hashes.SHA256()).public_bytes(pem)
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return host.write("certificate.pem", certificate.decode()), host.write("key.pem", private.decode())
