// What the common service types are, in words and pictures.

import { html, svg } from "./dom.js";

const ICONS = {
  audio: "M7 3h10v18H7zM12 7v.1M12 11.5a3 3 0 1 0 .01 0",
  video: "M3 5h18v12H3zM8 21h8M10.5 8.5v5l4-2.5z",
  print: "M7 8V3h10v5M7 17H3V8h18v9h-4M7 13h10v8H7z",
  home: "M3 11l9-8 9 8M5.5 9.5V21h13V9.5M10 21v-6h4v6",
  files: "M3 5h6l2 3h10v11H3z",
  computer: "M5 5h14v11H5zM2 20h20",
  web: "M12 3a9 9 0 1 0 .01 0M3 12h18M12 3c-5 5-5 13 0 18M12 3c5 5 5 13 0 18",
  mesh: "M12 3l8 4.5v9L12 21l-8-4.5v-9zM12 12V3M12 12l8 4.5M12 12l-8 4.5",
  link: "M9 3h6v6H9zM3 16h6v5H3zM15 16h6v5h-6zM12 9v4M6 16v-3h12v3",
  other: "M4 4h6v6H4zM14 4h6v6h-6zM4 14h6v6H4zM17 14a3 3 0 1 0 .01 0",
};

/** @typedef {keyof typeof ICONS} Kind */

/** @type {Partial<Record<Kind, Record<string, string>>>} */
const NAMES = {
  audio: {
    "_raop._tcp": "AirPlay audio",
    "_spotify-connect._tcp": "Spotify Connect",
    "_sonos._tcp": "Sonos speakers",
    "_daap._tcp": "Music libraries",
    "_mpd._tcp": "Music Player Daemon",
    "_snapcast._tcp": "Snapcast",
  },
  video: {
    "_airplay._tcp": "AirPlay",
    "_googlecast._tcp": "Google Cast",
    "_androidtvremote2._tcp": "Android TV",
    "_amzn-wplay._tcp": "Fire TV",
    "_plexmediasvr._tcp": "Plex servers",
    "_xbmc-jsonrpc-h._tcp": "Kodi",
    "_rtsp._tcp": "Video streams",
  },
  print: {
    "_ipp._tcp": "Printers",
    "_ipps._tcp": "Printers (encrypted)",
    "_printer._tcp": "Printers (LPD)",
    "_pdl-datastream._tcp": "Printers (raw)",
    "_uscan._tcp": "Scanners",
    "_uscans._tcp": "Scanners (encrypted)",
    "_octoprint._tcp": "OctoPrint",
  },
  home: {
    "_matter._tcp": "Matter devices",
    "_matterc._udp": "Matter, ready to pair",
    "_matterd._udp": "Matter commissioners",
    "_hap._tcp": "HomeKit accessories",
    "_hap._udp": "HomeKit over Thread",
    "_home-assistant._tcp": "Home Assistant",
    "_esphomelib._tcp": "ESPHome",
    "_hue._tcp": "Hue bridges",
    "_shelly._tcp": "Shelly",
    "_wled._tcp": "WLED lights",
    "_mqtt._tcp": "MQTT brokers",
  },
  files: {
    "_smb._tcp": "File shares",
    "_afpovertcp._tcp": "File shares (AFP)",
    "_nfs._tcp": "File shares (NFS)",
    "_sftp-ssh._tcp": "File transfer (SFTP)",
    "_adisk._tcp": "Time Machine disks",
  },
  computer: {
    "_ssh._tcp": "Remote login (SSH)",
    "_rfb._tcp": "Screen sharing",
    "_workstation._tcp": "Computers",
    "_device-info._tcp": "Device information",
    "_companion-link._tcp": "Apple devices",
  },
  web: { "_http._tcp": "Web pages", "_https._tcp": "Web pages (encrypted)" },
  mesh: { "_meshcop._udp": "Thread border routers", "_trel._udp": "Thread over the LAN" },
};

const TYPES = new Map(
  Object.entries(NAMES).flatMap(([kind, names]) => Object.entries(names).map(([type, title]) => [type, { kind, title }])),
);

/** @param {string} type @returns {{kind: Kind, title: string}} */
export function describe(type) {
  return TYPES.get(type.toLowerCase()) ?? { kind: "other", title: type.replace(/^_|\._(tcp|udp)$/gi, "") };
}

/** A television also plays sound, and nearly everything has a web page. @type {Kind[]} */
const TELLING_KINDS = ["print", "video", "audio", "home", "files", "computer", "mesh", "web"];

/** What a device with these services is. @param {{type: string}[]} services @returns {Kind} */
export function kindOf(services) {
  const kinds = new Set(services.map((service) => describe(service.type).kind));
  return TELLING_KINDS.find((kind) => kinds.has(kind)) ?? "other";
}

/** @param {Kind} kind */
export function icon(kind) {
  const picture = svg("svg", { viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: ICONS[kind] }));
  return html(`span.icon.${kind}`, picture);
}
