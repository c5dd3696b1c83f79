"""Headless Chromium."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.common.by import By

from harness.processes import wait_for

QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"]


class Browser(webdriver.Chrome):
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        options.accept_insecure_certs = True
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        flags = ["headless", "no-first-run", "window-size=1440,1180"]
        flags += [f"disable-{name}" for name in QUIET] + ["no-sandbox"] * (os.geteuid() == 0)
        flags += ["host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        for flag in flags:
            options.add_argument(f"--{flag}")
        super().__init__(options, webdriver.ChromeService(shutil.which("chromedriver")))

    def all(self, selector):
        return self.find_elements(By.CSS_SELECTOR, selector)

    def text(self, selector):
        return self.execute_script(
            "return document.querySelector(arguments[0]).innerText", selector
        )

    def await_text(self, selector, words):
        wait_for(lambda: words in self.text(selector), f"{words!r} in {selector}", timeout=60)

    def press(self, label):
        wait_for(lambda: self.find_elements(By.XPATH, f"//button[.='{label}']"), label)[0].click()

    def click_link(self, label):
        """With the pointer, where the link is drawn."""
        script = """
            const group = [...document.querySelectorAll(".link")].find(it => it.ariaLabel == arguments[0]);
            const path = group?.firstChild;
            const point = path?.getPointAtLength(path.getTotalLength() / 2).matrixTransform(path.getScreenCTM());
            return point && [Math.round(point.x), Math.round(point.y)];"""  # noqa: E501
        actions = webdriver.ActionChains(self)
        point = wait_for(lambda: self.execute_script(script, label), label)
        actions.w3c_actions.pointer_action.move_to_location(*point).click()
        actions.perform()

    def errors(self):
        return [entry["message"] for entry in self.get_log("browser") if entry["level"] == "SEVERE"]
