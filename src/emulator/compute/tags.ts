import { ServiceError } from "../http/errors.ts";

const MAX_TAGS = 50;
const MAX_NAME_LENGTH = 512;
const MAX_VALUE_LENGTH = 256;
const FORBIDDEN_IN_NAME = /[<>%&\\?/\p{Cc}]/u;

export function checkTags(tags: Record<string, string>): void {
  const entries = Object.entries(tags);
  if (entries.length > MAX_TAGS) refuse("TooManyTags", `At most ${MAX_TAGS} tags are allowed.`);
  const seen = new Set<string>();
  for (const [name, value] of entries) {
    if (name === "" || name.length > MAX_NAME_LENGTH) {
      refuse("InvalidTagNameLength", `A tag name must have 1 to ${MAX_NAME_LENGTH} characters.`);
    }
    if (FORBIDDEN_IN_NAME.test(name)) {
      refuse("InvalidTagNameCharacters", `The tag name '${name}' is invalid.`);
    }
    if (value.length > MAX_VALUE_LENGTH) {
      refuse("InvalidTagValueLength", `The value of '${name}' is too long.`);
    }
    if (seen.has(name.toLowerCase())) {
      refuse("DuplicateTagName", `The tag name '${name}' is repeated. Names are case-insensitive.`);
    }
    seen.add(name.toLowerCase());
  }
}

function refuse(code: string, message: string): never {
  throw new ServiceError(400, code, message);
}
