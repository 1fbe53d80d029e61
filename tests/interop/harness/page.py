"""The status page, as a person uses it. SCREENSHOTS names a folder in which to keep what it looked like."""

import os
from pathlib import Path
from typing import Any

from selenium.webdriver.chrome.webdriver import WebDriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

from .wait import wait_until

Screen = dict[str, int]

DESKTOP: Screen = {"width": 1200, "height": 860, "deviceScaleFactor": 1, "mobile": False}
PHONE: Screen = {"width": 360, "height": 780, "deviceScaleFactor": 2, "mobile": True}

_FIND = """
const found = [...document.querySelectorAll(arguments[0])].find(each => each.innerText.includes(arguments[1]));
found?.scrollIntoView({block: 'center'});
return found;
"""


class Page:
    def __init__(self, driver: WebDriver) -> None:
        self.driver = driver

    def open(self, url: str = "http://localhost:8053/") -> None:
        self.driver.get(url)
        wait_until(lambda: self.texts(".tab") or self.asks_for_password(), "the first poll")

    def asks_for_password(self) -> bool:
        return self.driver.find_element(By.ID, "password").is_displayed()

    def log_in(self, password: str) -> None:
        self.press(password, Keys.ENTER)

    def texts(self, selector: str) -> list[str]:
        script = "return [...document.querySelectorAll(arguments[0])].map(each => each.innerText)"
        return list(self.driver.execute_script(script, selector))

    def text(self, selector: str) -> str:
        return "\n".join(self.texts(selector))

    def wait_for(self, selector: str, text: str) -> None:
        wait_until(lambda: text in self.text(selector), f"{text!r} in {selector}")

    def names(self) -> list[str]:
        return self.texts("#list .name")

    def click(self, selector: str, containing: str = "") -> None:
        wait_until(lambda: self.driver.execute_script(_FIND, selector, containing), f"{selector} {containing}").click()

    def search(self, words: str) -> None:
        box = self.driver.find_element(By.ID, "search")
        box.send_keys(Keys.CONTROL, "a")
        box.send_keys(words or Keys.DELETE)

    def press(self, *keys: str) -> None:
        self.driver.switch_to.active_element.send_keys(*keys)

    def tab_to(self, text: str) -> None:
        for _ in range(100):
            self.press(Keys.TAB)
            if self.value("document.activeElement.matches('button') && document.activeElement.innerText") and (
                text in self.driver.switch_to.active_element.text
            ):
                return
        raise AssertionError(f"the keyboard does not reach {text!r}")

    def escape(self) -> None:
        self.press(Keys.ESCAPE)

    def look(self, screen: Screen = DESKTOP, scheme: str = "light") -> None:
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def value(self, expression: str) -> Any:
        return self.driver.execute_script(f"return {expression}")

    def fits(self, screen: Screen) -> bool:
        return bool(self.value("document.documentElement.scrollWidth") <= screen["width"])

    def errors(self) -> list[str]:
        log = self.driver.get_log("browser")  # type: ignore[no-untyped-call]
        return [entry["message"] for entry in log if entry["level"] == "SEVERE"]

    def keep(self, name: str) -> None:
        if folder := os.environ.get("SCREENSHOTS"):
            self.driver.save_screenshot(Path(folder, f"{name}.png"))
