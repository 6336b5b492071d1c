"""Find which proxy, if any, the environment names for a server.

httpx would set up every proxy and parse every exemption, and so fail on an entry that does not
concern this server, such as a SOCKS proxy or an IPv6 range.
"""

import ipaddress
from contextlib import suppress
from urllib.request import getproxies

import httpx


def environment_proxy(url: httpx.URL) -> tuple[str, str] | None:
    """Return the proxy's URL and the variable that names the proxy, or None for no proxy."""
    proxies = getproxies()
    exemptions = proxies.get("no", "").split(",")
    if any(_exempts(entry.strip().lower(), url) for entry in exemptions):
        return None
    for scheme in (url.scheme, "all"):
        proxy = proxies.get(scheme)
        if proxy:
            proxy_url = proxy if "://" in proxy else f"http://{proxy}"
            return proxy_url, f"{scheme.upper()}_PROXY"
    return None


def _exempts(entry: str, url: httpx.URL) -> bool:
    """Return whether an entry of NO_PROXY covers the URL.

    An entry is `*`, an address, a range or a domain, perhaps with a scheme and a port.
    """
    scheme, _, entry = entry.rpartition("://")
    if scheme not in ("", "all", url.scheme):
        return False
    with suppress(ValueError):
        network = ipaddress.ip_network(entry.strip("[]"), strict=False)
        return ipaddress.ip_address(url.host) in network
    port = url.port or (443 if url.scheme == "https" else 80)
    domain = entry.removesuffix(f":{port}").lstrip("*.").strip("[]")
    return entry == "*" or (bool(domain) and f".{url.host}".endswith(f".{domain}"))
