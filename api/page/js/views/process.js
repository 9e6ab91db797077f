// The process picture: which way the permeate flows, and whether gas scours the membrane.

import { byId, setText } from "../dom.js";
import { amount, fixed, words } from "../format.js";
import { shownUnit } from "../units.js";

const PUMP = { filter: "forward", backwash: "reverse", relax: "stopped", stop: "stopped" };
const LEAST_GAS_M_H = 0.01;

function gasState(status) {
  if (status.stale || status.gas_m_h == null) return "unknown";
  return status.gas_m_h > LEAST_GAS_M_H ? "on" : "off";
}

export function showProcess(status) {
  // In a chemical clean the PLC may run the pump either way.
  const pump = (!status.stale && status.step !== "chemical-clean" && PUMP[status.phase]) || "unknown";
  const gas = gasState(status);
  Object.assign(byId("process").dataset, { pump, gas });
  byId("process").ariaLabel = `Permeate pump ${pump}, air scour ${gas}`;
  setText("process-pump", words(pump));
  setText("process-blower", gas === "unknown" ? "Blower" : `Blower ${gas}`);
  setText("process-gas", status.gas_m_h == null ? "" : `${fixed(status.gas_m_h, 2)} m/h`);
  setText("process-tmp", `${amount(status.tmp_mbar, "mbar", 1)} ${shownUnit("mbar")}`);
  setText("process-flux", `${amount(status.flux_lmh, "LMH", 1)} ${shownUnit("LMH")}`);
}
