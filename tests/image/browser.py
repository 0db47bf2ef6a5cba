"""Just enough of a browser to fill in the web UI's forms."""

import re
import ssl
import urllib.error
import urllib.parse
import urllib.request


class Browser:
    def __init__(self, port):
        self.origin = f"https://127.0.0.1:{port}"
        unchecked = ssl.create_default_context()  # the Pi signs its own certificate
        unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}),
            urllib.request.HTTPSHandler(context=unchecked),
            urllib.request.HTTPCookieProcessor(),
        )
        self.status = self.path = self.page = None

    def open(self, path, form=None, *, patience=120):
        """Follow redirects, and return the path where they end."""
        data = form and urllib.parse.urlencode(form).encode()
        request = urllib.request.Request(self.origin + path, data, {"Referer": self.origin + path})
        try:
            reply = self._opener.open(request, timeout=patience)
        except urllib.error.HTTPError as refusal:
            reply = refusal
        with reply:
            self.status, self.page = reply.status, reply.read().decode()
            self.path = urllib.parse.urlsplit(reply.url).path
        return self.path

    def submit(self, path, **fields):
        self.open(path)
        token = re.search(r'name="csrf_token"[^>]*value="([^"]+)"', self.page)[1]
        return self.open(path, {"csrf_token": token, **fields})
