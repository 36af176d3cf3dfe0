/** Tells IANA names, which a CronJob takes, from the further spellings that Intl reads too. */
import { isTimeZone } from "./slots.ts";

/** IANA's only names of three letters. Intl knows more, and to it BST is Bangladesh's time. */
const SHORT_NAMES = "CET EET EST GMT HST MET MST PRC ROC ROK UCT UTC WET".split(" ");
const WITHDRAWN = /^(SystemV\/.*|US\/Pacific-New|Canada\/East-Saskatchewan)$/;

/** What most people mean by an abbreviation. */
const ABBREVIATIONS: Record<string, string> = {
  "Europe/London": "BST",
  "Europe/Berlin": "CEST MEZ MESZ",
  "Europe/Athens": "EEST",
  "Europe/Lisbon": "WEST",
  "Europe/Moscow": "MSK",
  "America/New_York": "ET EDT",
  "America/Chicago": "CT CST CDT",
  "America/Denver": "MT MDT",
  "America/Los_Angeles": "PT PST PDT",
  "America/Halifax": "AST ADT",
  "America/Sao_Paulo": "BRT",
  "America/Argentina/Buenos_Aires": "ART",
  "Asia/Kolkata": "IST",
  "Asia/Seoul": "KST",
  "Asia/Singapore": "SGT",
  "Asia/Hong_Kong": "HKT",
  "Australia/Sydney": "AEST AEDT",
  "Pacific/Auckland": "NZST NZDT",
};

/** The zone that a schedule runs in under this name, if Intl knows it. */
export function zoneReadAs(timeZone: string): string | undefined {
  try {
    return new Intl.DateTimeFormat("en-US", { timeZone }).resolvedOptions().timeZone;
  } catch {
    return undefined;
  }
}

/** For a name that Intl knows. It ignores case, and tells the right spelling only of a zone's main name. */
export function isIanaName(name: string): boolean {
  const main = zoneReadAs(name) ?? "";
  if (WITHDRAWN.test(name)) return false;
  if (main.toLowerCase() === name.toLowerCase()) return main === name;
  if (/^[a-z]{3}$/i.test(name)) return SHORT_NAMES.includes(name);
  return !/(^|\/)([a-z]|[A-Z]{4})/.test(name);
}

/** An IANA name for what was probably meant, or else an example. */
export function likelyZone(name: string): string {
  const meant = Object.keys(ABBREVIATIONS).find((zone) => ABBREVIATIONS[zone]?.split(" ").includes(name.toUpperCase()));
  const city = `/${name.trim().split("/").at(-1)?.replaceAll(" ", "_").toLowerCase()}`;
  const ofCity = Intl.supportedValuesOf("timeZone").find((zone) => zone.toLowerCase().endsWith(city));
  const read = zoneReadAs(name);
  return meant ?? ofCity ?? (read && isTimeZone(read) && isIanaName(read) ? read : "Europe/Berlin");
}
