#!/usr/bin/env node
import { start } from "../dist/bundle/process.js";

await start();
