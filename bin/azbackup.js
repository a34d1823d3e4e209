#!/usr/bin/env node
import { start } from "../dist/cli/process.js";

await start();
