// A notice stays until it is closed. It never takes the focus, so no keystroke can answer it.

import { Notification } from "./jupyter.js";

/** Show a notice, with a button for each label in `buttons`. Jupyter cuts it at 140 characters. */
export function notify(type, message, buttons = {}) {
  const actions = Object.entries(buttons).map(([label, callback]) => ({ label, callback }));
  return Notification.emit(message, type, { autoClose: false, actions });
}

/** A place for one notice, so that a trouble which repeats is reported once. */
export class Notice {
  #id;
  #message;

  show(type, message, buttons) {
    if (message === this.#message && Notification.manager.has(this.#id)) return;
    this.dismiss();
    this.#id = notify(type, message, buttons);
    this.#message = message;
  }

  dismiss() {
    if (this.#id) Notification.dismiss(this.#id);
  }
}
