// The peer that people script: one Put Page From URL or clear for each changed range.
// node loop.js <source> <target> <previous snapshot or -> <in flight>
import { PageBlobClient } from "@azure/storage-blob";
import pLimit from "p-limit";

const [sourceUrl, targetUrl, previous, inFlight] = process.argv.slice(2);
const MOST = 4 * 1024 * 1024;
// The SDK's default of four tries gives up under throttling.
const options = { retryOptions: { maxTries: 20 } };
const live = new PageBlobClient(sourceUrl, undefined, options);
const target = new PageBlobClient(targetUrl, undefined, options);

const source = live.withSnapshot((await live.createSnapshot()).snapshot);
const { contentLength } = await source.getProperties();
if (previous === "-") await target.create(contentLength);
const ranges =
  previous === "-"
    ? source.listPageRanges(0, contentLength)
    : source.listPageRangesDiff(0, contentLength, previous);

const requests = [];
for await (const { start, end, isClear } of ranges) {
  if (isClear) requests.push(() => target.clearPages(start, end + 1 - start));
  for (let at = start; !isClear && at <= end; at += MOST) {
    requests.push(() =>
      target.uploadPagesFromURL(source.url, at, at, Math.min(MOST, end + 1 - at)),
    );
  }
}
await pLimit(Number(inFlight)).map(requests, (request) => request());
await target.createSnapshot();
