"""TLS to a broker that has no fixed address, from boards that do not know the date."""

import ssl
from datetime import UTC, datetime
from typing import Any

BROKER_NAME = "broker.fieldfleet.invalid"


class _Context(ssl.SSLContext):
    """A TLS context that checks the broker's fixed name instead of its address."""

    def wrap_socket(self, *arguments: Any, **options: Any) -> ssl.SSLSocket:
        """Expect the broker's name in its certificate, at whichever address it is today."""
        options["server_hostname"] = BROKER_NAME
        return super().wrap_socket(*arguments, **options)


def client_context(authority: str) -> ssl.SSLContext:
    """Trusts the fleet's own authority, and no other."""
    context = _Context(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(cadata=authority)
    return context


def new_certificates() -> tuple[str, str, str]:
    """The authority's certificate, the broker's, and the broker's key, as PEM, good from 1970 to 9999.

    The authority's own key is thrown away, so nobody can ever issue another.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.x509.oid import ExtendedKeyUsageOID

    authority_key, broker_key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    authority, broker = (x509.Name.from_rfc4514_string(f"CN={name}") for name in ("fieldfleet", BROKER_NAME))

    def issue(name: x509.Name, key: ec.EllipticCurvePrivateKey, *extensions: x509.ExtensionType) -> str:
        draft = x509.CertificateBuilder(
            issuer_name=authority,
            subject_name=name,
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=datetime(1970, 1, 1, tzinfo=UTC),
            not_valid_after=datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC),
        )
        for extension in (
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key()),
            *extensions,
        ):
            draft = draft.add_extension(extension, isinstance(extension, x509.BasicConstraints))
        return draft.sign(authority_key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode()

    signs_certificates = x509.KeyUsage(False, False, False, False, False, True, False, False, False)
    return (
        issue(authority, authority_key, x509.BasicConstraints(True, 0), signs_certificates),
        issue(
            broker,
            broker_key,
            x509.SubjectAlternativeName([x509.DNSName(BROKER_NAME)]),
            x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]),
        ),
        broker_key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        ).decode(),
    )
