"""The ways to a URL: through the environment's proxy, or directly. No setting there is fatal."""

import logging
import os
import ssl
from urllib.parse import urlsplit
from urllib.request import getproxies

import certifi
import httpx

logger = logging.getLogger(__name__)


def clients_for(url: str, timeout_s: float) -> dict[str, httpx.Client]:
    """The clients to try in turn, by the way that each takes. What cannot be used is logged."""
    trust, clients = _trust(), {}
    for variable, address in _proxies(url).items():
        try:
            is_secure = address.lower().startswith("https:")
            proxy = httpx.Proxy(address, ssl_context=trust if is_secure else None)
            clients[f"through {variable}"] = httpx.Client(
                proxy=proxy, verify=trust, timeout=timeout_s, trust_env=False
            )
        except ImportError:
            remedy = "a SOCKS proxy needs a package: pip install socksio"
        except (ValueError, httpx.InvalidURL):  # its text may quote a password
            remedy = "write it as http://HOST:PORT, https://HOST:PORT or socks5://HOST:PORT"
        else:
            break
        logger.warning("The webhook cannot use %s, and goes without it; %s.", variable, remedy)
    return clients | {"directly": httpx.Client(verify=trust, timeout=timeout_s, trust_env=False)}


def _proxies(url: str) -> dict[str, str]:
    """The proxies that apply, by their variables, the more specific first."""
    parts, named = urlsplit(url), getproxies()
    for entry in named.get("no", "").lower().split(","):
        name = entry.strip().rpartition("://")[2].strip("./")
        hosts = (parts.hostname, parts.netloc.lower().rpartition("@")[2])
        if name == "*" or (name and any(f".{host}".endswith(f".{name}") for host in hosts)):
            return {}
    return {
        f"{key.upper()}_PROXY": address if "://" in address else f"http://{address}"
        for key in (parts.scheme, "all")
        if (address := named.get(key, "").strip())
    }


def _trust() -> ssl.SSLContext:
    # Not create_default_context, which fails where SSLKEYLOGFILE cannot be written.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    for variable in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        if not (path := os.environ.get(variable)):
            continue
        try:
            if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir can raise)
                context.load_verify_locations(capath=path)
            else:
                context.load_verify_locations(path)
        except OSError as error:
            logger.warning("The webhook cannot use %s, and goes without it: %s", variable, error)
        else:
            return context
    context.load_verify_locations(certifi.where())
    return context
