// A configuration that names its own id and addresses.
import { configFrom, loadSettings, readSettings } from "../../src/server/config/config.js";

export const buildConfig = (...from: Parameters<typeof readSettings>) => configFrom(readSettings(...from));
export const loadConfig = (...from: Parameters<typeof loadSettings>) => configFrom(loadSettings(...from));
