import { DEFAULT_ACCOUNT, DEFAULT_KEY } from "../../src/emulator/account.ts";
import { startEmulator } from "../../src/emulator/index.ts";
import { startAzurite } from "../support/azurite.ts";

const local = (start) => async () => {
  const server = await start();
  const endpoint = `${server.url}/${DEFAULT_ACCOUNT}`;
  return {
    connectionString: `DefaultEndpointsProtocol=http;AccountName=${DEFAULT_ACCOUNT};AccountKey=${DEFAULT_KEY};BlobEndpoint=${endpoint};`,
    close: () => server.close(),
  };
};

async function live() {
  const connectionString = process.env.AZBACKUP_TEST_CONNECTION_STRING;
  if (connectionString) return { connectionString, close() {} };
  throw new Error(
    "Set AZBACKUP_TEST_CONNECTION_STRING to a standard general-purpose v2 account's.",
  );
}

/** `whole` services have page diffs and the From URL operations. Only test:live leaves loopback. */
export const SERVICES =
  import.meta.env.MODE === "live"
    ? [{ name: "Azure", whole: true, start: live }]
    : [
        { name: "the emulator", whole: true, start: local(startEmulator) },
        { name: "Azurite", whole: false, start: local(startAzurite) },
      ];
