const FORMATS = [0, 1, 2, 3].map(
  (digits) => new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }),
);

export const fixed = (value, digits = 0) => FORMATS[digits].format(value).replace(/^-(?=[0.]+$)/, "");
const brief = (value) => fixed(value, Math.abs(value) < 100 ? 2 : Math.abs(value) < 1000 ? 1 : 0);

export const power = (watts) => (watts === null ? "unknown" : `${brief(watts / 1000)} kW`);
export const kilowatts = (watts) => `${Number((watts / 1000).toFixed(1)).toLocaleString("en")} kW`;
export const energy = (kwh) => (kwh < 10000 ? `${brief(kwh)} kWh` : `${brief(kwh / 1000)} MWh`);
export const mass = (kg) => (kg < 10000 ? `${brief(kg)} kg` : `${brief(kg / 1000)} t`);
export const current = (amps) => (amps === null ? "n/a" : `${Number(amps.toFixed(1))} A`);

export const isOver = (limit) => limit.status !== "within";
export const isOverloaded = (limit) => limit.status === "overload";
export const siteIsOverloaded = ({ limits }) => limits.some((limit) => limit.unit === "kW" && isOverloaded(limit));

// Times come in the station's zone, and stay in it.
export const timeOfDay = (iso) => iso.slice(11, 19);
export const dayAndTime = (iso) => `${iso.slice(5, 10)} ${timeOfDay(iso)}`;
export const fullTime = (iso) => `${iso.slice(0, 10)} ${timeOfDay(iso)} UTC${iso.endsWith("Z") ? "" : iso.slice(-6)}`;

export const LOOKS = {
  free: "No car",
  connected: "Connected",
  charging: "Charging",
  faulted: "Faulted",
  dark: "No power",
  silent: "No answer",
};
const BY_STATE = { A: "free", B: "connected", C: "charging", D: "charging", E: "dark", F: "faulted" };

export const lookOf = (state, reachable) => (reachable || state === "E" ? BY_STATE[state] : "silent");
