"""What a person does with the page, and sees on it."""

import io
import re

from matplotlib.image import imread
from playwright.sync_api import expect

from tests.support import wait_for

expect.set_options(timeout=90_000)
LAPTOP, TABLET = {"width": 1366, "height": 768}, {"width": 820, "height": 1180}
MARKUP = "<img src=x>O₂"
_INKED = """canvas => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
    .filter((alpha, at) => at % 4 === 3 && alpha).length"""


def press(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).click()


def painted(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def inked(page, sheet):
    """How many of a canvas's pixels are painted."""
    painted(page)
    return page.locator(sheet).evaluate(_INKED)


def colour_at(page, pixel):
    painted(page)
    png = page.screenshot(clip={"x": round(pixel[0]), "y": round(pixel[1]), "width": 1, "height": 1})
    return (255 * imread(io.BytesIO(png))[0, 0, :3]).round().tolist()


def readout(page, pixel):
    page.mouse.move(*pixel)
    painted(page)
    return wait_for(page.locator("#readout").inner_text)


def ground_at(page, pixel):
    return tuple(map(float, re.search(r"x (\S+) m, y (\S+) m", readout(page, pixel)).groups()))


def pixels(page):
    """A function from metres to the screen, found by pointing at two places."""
    box = page.locator("#map").bounding_box()
    left, right, y = box["x"] + 80, box["x"] + box["width"] - 80, box["y"] + box["height"] / 2
    (west, north), (east, _) = ground_at(page, (left, y)), ground_at(page, (right, y))
    scale = (right - left) / (east - west)
    return lambda x_m, y_m: (left + (x_m - west) * scale, y - (y_m - north) * scale)


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def download(page, label):
    page.get_by_label("Export").select_option(label=label)
    with page.expect_download(timeout=240_000) as coming:
        press(page, "Download")
    return coming.value
