// ns-3.37: a sweep of UDP trains over a 100 Mb/s link and then a 10 Mb/s link.
// g++ -std=c++17 sweep.cc -lns3-{core,network,internet,point-to-point,applications} && ./a.out
#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/point-to-point-module.h"
using namespace ns3;

int main() {
  NodeContainer nodes;
  nodes.Create(3);
  PointToPointHelper link;
  link.SetChannelAttribute("Delay", StringValue("2ms"));
  link.SetDeviceAttribute("DataRate", StringValue("100Mbps"));
  auto first = link.Install(nodes.Get(0), nodes.Get(1));
  link.SetDeviceAttribute("DataRate", StringValue("10Mbps"));
  auto second = link.Install(nodes.Get(1), nodes.Get(2));
  InternetStackHelper().Install(nodes);
  Ipv4AddressHelper("10.1.1.0", "255.255.255.0").Assign(first);
  auto receiver = Ipv4AddressHelper("10.1.2.0", "255.255.255.0").Assign(second).GetAddress(1);
  Ipv4GlobalRoutingHelper::PopulateRoutingTables();
  UdpServerHelper(9).Install(nodes.Get(2));
  double start = 0.5;
  for (double mbps : {2, 4, 6, 8, 12, 14, 16, 20}) {
    UdpClientHelper client(receiver, 9);
    client.SetAttribute("MaxPackets", UintegerValue(40));
    client.SetAttribute("PacketSize", UintegerValue(1472));
    client.SetAttribute("Interval", TimeValue(MicroSeconds(12000 / mbps)));
    client.Install(nodes.Get(0)).Start(Seconds(start += 0.5));
  }
  link.EnableAsciiAll(AsciiTraceHelper().CreateFileStream("ns3.tr"));
  link.EnableAsciiAll("ns3");
  link.EnablePcapAll("ns3");
  Simulator::Stop(Seconds(6));
  Simulator::Run();
}
