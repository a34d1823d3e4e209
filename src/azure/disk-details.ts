/** What it takes to make a bootable managed disk out of a point's bytes. */
export interface DiskDetails {
  name: string;
  location: string;
  sku?: string;
  osType?: string;
  hyperVGeneration?: string;
  architecture?: string;
  logicalSectorSize?: number;
  securityType?: string;
  plan?: { name: string; publisher: string; product: string; promotionCode?: string };
  acceleratedNetwork?: boolean;
  diskControllerTypes?: string;
  /** Where a VM had it attached; missing for an OS disk. */
  lun?: number;
}
