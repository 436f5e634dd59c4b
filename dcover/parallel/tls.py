"""Dask settings under which only holders of this job's key can connect."""

from datetime import UTC, datetime, timedelta
from typing import Any

import dask


def tls_settings() -> dict[str, Any]:
    """Require TLS, with the certificates in Dask's configuration or else one made for this job."""
    settings: dict[str, Any] = {"distributed.comm.require-encryption": True}
    if dask.config.get("distributed.comm.tls.ca-file", None) is None:
        certificate, key = _self_signed()
        settings["distributed.comm.tls.ca-file"] = certificate
        for role in ("scheduler", "worker", "client"):
            settings[f"distributed.comm.tls.{role}.cert"] = certificate
            settings[f"distributed.comm.tls.{role}.key"] = key
    return settings


def _self_signed() -> tuple[str, str]:
    """Unlike `Security.temporary`, valid since yesterday: the hosts' clocks may differ."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "dcover")])
    now = datetime.now(UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(days=1),
        not_valid_after=now + timedelta(days=366),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return certificate.public_bytes(pem).decode(), private.decode()
