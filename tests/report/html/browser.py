"""Headless Chromium, driven through the DevTools protocol on a pipe."""

import base64
import json
import os
import select
import subprocess
import sys

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-pipe",
]
PATIENCE_S = 90
# Chromium takes commands on descriptor 3, and answers on 4.
_WITH_PIPES = (
    "import os, sys; os.dup2(0, 3); os.dup2(1, 4); os.dup2(2, 1); os.execv(sys.argv[1], sys.argv[1:])"
)


class Browser:
    def __init__(self, program, profile):
        flags = [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        self._process = subprocess.Popen(
            [sys.executable, "-c", _WITH_PIPES, program, *flags, "about:blank"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        )
        self._unread, self._count, self._session, self.events = b"", 0, {}, []
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = self.call("Target.attachToTarget", targetId=target, flatten=True)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def close(self):
        self._process.stdin.close()  # Chromium ends when its pipe does
        try:
            self._process.wait(PATIENCE_S)
        finally:
            self._process.kill()
            self._process.stdout.close()

    def call(self, method, **parameters):
        self._count += 1
        command = {"id": self._count, "method": method, "params": parameters, **self._session}
        self._process.stdin.write(json.dumps(command).encode() + b"\0")
        while (message := self._next()).get("id") != self._count:
            pass
        assert "error" not in message, message
        return message["result"]

    def open(self, path, width=1200, runs_scripts=True):
        self.call(
            "Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False
        )
        self.call("Emulation.setScriptExecutionDisabled", value=not runs_scripts)
        self.events.clear()
        self.call("Page.navigate", url=path.resolve().as_uri())
        while not self._seen("Page.loadEventFired"):
            self._next()

    def value(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def text(self):
        return self.value("document.body.innerText")

    def pdf(self):
        return base64.b64decode(self.call("Page.printToPDF", preferCSSPageSize=True)["data"])

    def requests(self):
        addresses = (event["request"]["url"] for event in self._seen("Network.requestWillBeSent"))
        return [address for address in addresses if not address.startswith("data:")]

    def errors(self):
        logged = [event["entry"] for event in self._seen("Log.entryAdded")]
        return [entry for entry in logged if entry["level"] == "error"] + self._seen(
            "Runtime.exceptionThrown"
        )

    def _seen(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    def _next(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE_S)[0], "Chromium does not answer"
            chunk = self._process.stdout.read(1 << 20)
            assert chunk, "Chromium has stopped"
            self._unread += chunk
        text, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message


class Listing:
    """A table that sorts and filters, as its reader uses it."""

    def __init__(self, browser, noun):
        self._browser, self._root = browser, f"document.querySelector('[data-noun={noun}]')"

    def column(self, header):
        rows, index = f"[...{self._root}.querySelectorAll('tbody tr')]", f"{self._header(header)}.cellIndex"
        return self._browser.value(f"{rows}.map(row => row.cells[{index}].textContent)")

    def sort(self, header):
        self._browser.value(f"{self._header(header)}.click()")

    def filter(self, text):
        self._browser.value(f"(box => (box.focus(), box.select()))({self._root}.querySelector('input'))")
        self._browser.call("Input.insertText", text=text)

    def next_page(self):
        self._browser.value(f"{self._root}.querySelector('[data-step=\"1\"]').click()")

    def status(self):
        return self._browser.value(f"{self._root}.querySelector('[role=status]').textContent")

    def _header(self, header):
        return f"[...{self._root}.querySelectorAll('th')].find(th => th.textContent === {json.dumps(header)})"
