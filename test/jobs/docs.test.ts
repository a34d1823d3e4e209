import { existsSync, readdirSync, readFileSync } from "node:fs";
import Ajv from "ajv";
import { expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { COMMANDS, JOB_NAME } from "../../src/cli/catalogue.ts";
import { readJobFile } from "../../src/jobs/job-file.ts";
import { jobFileJsonSchema } from "../../src/jobs/job-schema.ts";
import { FLEET, JOB, MONITORING } from "../../src/jobs/settings.ts";
import { ROOT } from "../support/command.ts";
import { useWorld } from "../support/world.ts";
import { writeJobs } from "./support.ts";

const world = useWorld();
const textOf = (path) => readFileSync(ROOT + path, "utf8");
const pages = ["README.md", ...readdirSync(`${ROOT}docs`).map((name) => `docs/${name}`)].filter(
  (path) => path.endsWith(".md") && existsSync(ROOT + path),
);
const blocks = pages.flatMap((page) =>
  [...textOf(page).matchAll(/^```ya?ml\n(.*?)^```/gms)].map(([, block]) => [page, block]),
);
const jobFiles = blocks.filter(([, block]) => /^jobs:\n( *#.*\n)* *- name/m.test(block));
const validate = new Ajv({ allowUnionTypes: true }).compile(jobFileJsonSchema());

test("the published schema is current (vitest -u rewrites it)", async () => {
  const schema = `${JSON.stringify(jobFileJsonSchema(), null, 2)}\n`;
  await expect(schema).toMatchFileSnapshot("../../docs/jobs.schema.json");
});

test.each(jobFiles)("job file %# in %s is valid", async (_, block) => {
  const sample = (name) => {
    if (name.endsWith("SAS")) return "sv=1&sig=2";
    return /URL|BACKUP/.test(name) ? "http://127.0.0.1:1/a/b/c" : "x";
  };
  const names = [...block.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => name);
  const env = Object.fromEntries(names.map((name) => [name, sample(name)]));
  expect((await readJobFile(writeJobs(world, block), env)).jobs).not.toEqual([]);
  expect(validate(parse(block, { merge: true })) || validate.errors).toBe(true);
});

test("there are job files to validate, and the other YAML parses", () => {
  expect(jobFiles.length).toBeGreaterThan(2);
  const documents = blocks.flatMap(([, block]) => parseAllDocuments(block));
  expect(documents.flatMap(({ errors }) => errors)).toEqual([]);
});

const job = { name: "a", source: "a.img", backup: "b" };
test.each([
  {},
  { jobs: [] },
  { jobs: [{ ...job, "keep-dialy": 1 }] },
  { jobs: [{ ...job, mode: "fast" }] },
  { jobs: [{ ...job, name: undefined }] },
  { jobs: [{ ...job, backup: null }] },
  { jobs: [{ ...job, source: undefined }] },
  { jobs: [{ ...job, select: { subscription: "s" } }] },
  { jobs: [job], defaults: { name: "a" } },
])("the schema refuses %j", (data) => {
  expect(validate(data)).toBe(false);
});

test("the schema takes what YAML makes of a tag, a size and an empty defaults", () => {
  const select = { subscription: "s", tags: { backup: true, tier: 1.5 } };
  const jobs = [{ name: 7, select, backup: "b", "merge-gap": 0, "trust-host": ["a"] }];
  expect(validate({ defaults: null, jobs }) || validate.errors).toBe(true);
});

test("the docs name every key, and every input and output of the Action", () => {
  const absent = (page, keys) =>
    Object.keys(keys).filter((key) => !textOf(page).includes(`\`${key}\``));
  const { inputs, outputs } = parse(textOf("action.yml"));
  expect(absent("docs/jobs.md", { ...JOB, ...FLEET, ...MONITORING })).toEqual([]);
  expect(absent("docs/recipes.md", { ...inputs, ...outputs })).toEqual([]);
});

test("every command and flag that the docs give azbackup exists", () => {
  const used = pages.flatMap((page) =>
    [
      ...textOf(page)
        .replace(/\\\n/g, " ")
        .matchAll(/(?:^\$? *|`)azbackup ([a-z]+)( [^\n`|#&]*)?/gm),
    ]
      .filter(([line]) => /^[`$ ]|["$]| -/.test(line))
      .map(([, name, rest = ""]) => ({
        page,
        name,
        flags: rest.replace(/".*?"|'.*?'/g, "").match(/(?<= --)[a-z-]+/g) ?? [],
      })),
  );
  const unknown = used.flatMap(({ page, name, flags }) => {
    const spec = COMMANDS.find(({ usage }) => usage.split(" ")[0] === name);
    const known = Object.assign(
      { json: 1, quiet: 1, verbose: 1, help: 1 },
      spec?.job && JOB_NAME,
      ...Object.values(spec?.settings ?? {}),
    );
    return spec
      ? flags.flatMap((flag) => (known[flag] ? [] : `${page}: ${name} --${flag}`))
      : `${page}: ${name}`;
  });
  expect([used.length > 50, unknown]).toEqual([true, []]);
});
