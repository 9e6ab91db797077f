// The way of every change: sign in, confirm, send once, and report the outcome.

import { Refusal, call } from "./client.js";
import { byId, setText } from "./dom.js";
import { checkAccess, signIn } from "./session.js";
import { tell, warn } from "./toast.js";
import { say } from "./units.js";

async function confirmed(question, effect) {
  const dialog = byId("confirm");
  setText("confirm-title", question);
  setText("confirm-text", effect);
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((closed) => dialog.addEventListener("close", closed, { once: true }));
  return dialog.returnValue === "yes";
}

/**
 * Resolves to the service's reply, or to null if the change was not made. Without a `question` it
 * needs no confirmation. `onDoubt(text)` takes over where the service answers with a question.
 */
export async function change(route, { method = "POST", body, question, effect, onDoubt }) {
  if (!(await signIn()) || (question && !(await confirmed(question, effect)))) return null;
  try {
    const reply = await call(route, { method, body, signal: null });
    tell(say(reply.detail));
    return reply;
  } catch (error) {
    if (onDoubt && error.status === 409 && error.message.endsWith("?")) return onDoubt(error.message);
    if (error instanceof Refusal) warn(`Refused: ${say(error.message, 4)}`);
    else warn("No answer came, so the change may or may not have been made. Check the record of changes.");
    if (error.status === 401) await checkAccess();
    return null;
  }
}
