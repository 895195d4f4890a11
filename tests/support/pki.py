"""Throw-away certificates."""

import subprocess
from pathlib import Path
from typing import Optional


def issue(directory: Path, name: str, *extensions: str, issuer: Optional[str] = None,
          common_name: Optional[str] = None) -> None:
    """Writes NAME.crt and NAME.key; without an issuer the certificate is its own CA."""
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
               "-noenc", "-subj", f"/CN={common_name or name}", "-out", f"{name}.crt",
               "-keyout", f"{name}.key"]
    if issuer:
        command += ["-CA", f"{issuer}.crt", "-CAkey", f"{issuer}.key"]
        extensions += ("basicConstraints=CA:FALSE",)
    for extension in extensions:
        command += ["-addext", extension]
    subprocess.run(command, cwd=directory, check=True, capture_output=True)


class FleetAuthority:
    """A fleet's CA, with the client certificate of its administrator."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.ca = directory / "ca.crt"
        issue(directory, "ca")
        issue(directory, "admin", "extendedKeyUsage=clientAuth", issuer="ca")
        self.options = ["--ca-file", str(self.ca), "--cert", str(directory / "admin.crt"),
                        "--cert-key", str(directory / "admin.key")]

    def host_settings(self, name: str) -> dict[str, dict[str, object]]:
        """For a daemon with a certificate of that name, which trusts the administrator."""
        issue(self.directory, name, f"subjectAltName=DNS:{name},IP:127.0.0.1", issuer="ca")
        return {"tls": {"certificate": self.directory / f"{name}.crt",
                        "key": self.directory / f"{name}.key", "client_ca": self.ca},
                "client admin": {"role": "admin"}}
