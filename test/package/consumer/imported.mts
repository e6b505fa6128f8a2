import { Client } from "logcabin-ts";
import { readFrom } from "./required.cjs";

await readFrom(new Client());
