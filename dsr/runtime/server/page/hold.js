// A button that is held: by a finger, the mouse, or a key.

/** Calls `onPress` with a promise that resolves on release. Gives a function that releases it. */
export function whenHeld(button, onPress) {
  let resolveRelease = null;

  function press() {
    if (resolveRelease || button.disabled) return;
    button.setAttribute("aria-pressed", "true");
    onPress(new Promise((resolve) => (resolveRelease = resolve)));
  }

  function release() {
    button.setAttribute("aria-pressed", "false");
    resolveRelease?.();
    resolveRelease = null;
  }

  /** Space works anywhere that it has no other meaning. */
  function isTalkKey(event) {
    if (event.target === button) return event.key === " " || event.key === "Enter";
    return event.key === " " && !event.target.matches("button, textarea");
  }

  button.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    button.setPointerCapture(event.pointerId);
    press();
  });
  button.addEventListener("lostpointercapture", release);
  button.addEventListener("contextmenu", (event) => event.preventDefault()); // a long touch would open it
  // Screen readers and switches click without holding. For them, one click starts and the next one stops.
  button.addEventListener("click", (event) => {
    if (event.detail > 0 || event.pointerType) return;
    if (resolveRelease) release();
    else press();
  });
  addEventListener("keydown", (event) => {
    if (!isTalkKey(event)) return;
    event.preventDefault();
    if (!event.repeat) press();
  });
  addEventListener("keyup", (event) => {
    if (isTalkKey(event)) event.preventDefault();
    if (event.key === " " || event.key === "Enter") release();
  });
  addEventListener("blur", release);
  return release;
}
