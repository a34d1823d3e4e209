import type { Reply, ReplyHeaders } from "./messages.ts";

type Fields = Record<string, string | number | boolean | undefined>;

export function escapeXml(text: string): string {
  return text
    .replaceAll("&", "&amp;")
    .replaceAll("<", "&lt;")
    .replaceAll(">", "&gt;")
    .replaceAll('"', "&quot;");
}

/** Wraps markup that is already escaped. */
export function element(name: string, inner: string): string {
  return inner === "" ? `<${name} />` : `<${name}>${inner}</${name}>`;
}

/** An element for each field that has a value. */
export function elements(fields: Fields): string {
  return Object.entries(fields)
    .map(([name, value]) => (value === undefined ? "" : element(name, escapeXml(String(value)))))
    .join("");
}

export function xmlReply(status: number, xml: string, headers?: ReplyHeaders): Reply {
  return {
    status,
    headers: { "content-type": "application/xml", ...headers },
    body: `\ufeff<?xml version="1.0" encoding="utf-8"?>${xml}`,
  };
}
