/** LogCabin's twenty counters. They count what this server did since it started, and are not replicated. */
export class TreeCounters {
  numConditionsChecked = 0;
  numConditionsFailed = 0;
  numMakeDirectoryAttempted = 0;
  numMakeDirectorySuccess = 0;
  numListDirectoryAttempted = 0;
  numListDirectorySuccess = 0;
  numRemoveDirectoryAttempted = 0;
  numRemoveDirectoryParentNotFound = 0;
  numRemoveDirectoryTargetNotFound = 0;
  numRemoveDirectoryDone = 0;
  numRemoveDirectorySuccess = 0;
  numWriteAttempted = 0;
  numWriteSuccess = 0;
  numReadAttempted = 0;
  numReadSuccess = 0;
  numRemoveFileAttempted = 0;
  numRemoveFileParentNotFound = 0;
  numRemoveFileTargetNotFound = 0;
  numRemoveFileDone = 0;
  numRemoveFileSuccess = 0;
}
